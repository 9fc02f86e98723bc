# Eight aircraft off Newfoundland offer more than their one satellite and their relays can carry.
format: 1
extends: demo
name: congestion
load: 1.4
fleet:
  placed:
    ac5: {lat_deg: 51.0, lon_deg: -42.0}
    ac6: {lat_deg: 52.5, lon_deg: -40.0}
    ac7: {lat_deg: 50.5, lon_deg: -39.0}
    ac8: {lat_deg: 53.0, lon_deg: -36.0}
cutout: {aircraft: 8, bearers: [sbb-safety, leo, 5g-atg, a2a]}
events: []
