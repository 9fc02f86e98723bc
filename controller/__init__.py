"""The Ryu app: REST in, OpenFlow and VNF commands out."""
