# Three aircraft beyond the coast have no broadband satellite. They share A2A links to two
# aircraft that see a gateway, and one of those relays leaves for ten seconds.
format: 1
extends: demo
name: relay
cutout: {aircraft: 4, anchors_per_bearer: 2, rate_scale: 0.2}
bearers:
  5g-atg: {rate_bps: 20000000}
links:
  - {aircraft: ac1, anchor: YYT, bearer: 5g-atg, delay_s: 0.001}
  - {aircraft: ac1, anchor: YYT, bearer: vdl2, delay_s: 0.001}
  - {aircraft: ac2, anchor: ac1, bearer: a2a, delay_s: 0.0015}
  - {aircraft: ac2, anchor: ac5, bearer: a2a, delay_s: 0.002}
  - {aircraft: ac3, anchor: ac1, bearer: a2a, delay_s: 0.0023}
  - {aircraft: ac3, anchor: ac5, bearer: a2a, delay_s: 0.0012}
  - {aircraft: ac4, anchor: ac5, bearer: a2a, delay_s: 0.001}
  - {aircraft: ac4, anchor: sat1, bearer: sbb-safety, delay_s: 0.006}
events:
  - {anchor: ac1, from_s: 10, until_s: 20}
