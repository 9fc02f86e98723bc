# Two aircraft pass from one satellite to the next. The first then comes in reach of the ground,
# of a relay, and of a satellite again. Each new link is up two seconds before the old one ends.
format: 1
extends: demo
name: handover
cutout: {aircraft: 2, anchors_per_bearer: 2}
links:
  - {aircraft: ac1, anchor: sat1, bearer: leo, until_s: 6, delay_s: 0.007}
  - {aircraft: ac1, anchor: sat2, bearer: leo, from_s: 4, until_s: 12, delay_s: 0.004}
  - {aircraft: ac1, anchor: YQX, bearer: 5g-atg, from_s: 10, until_s: 18, delay_s: 0.001}
  - {aircraft: ac1, anchor: relay, bearer: a2a, from_s: 16, until_s: 24, delay_s: 0.002}
  - {aircraft: ac1, anchor: sat1, bearer: leo, from_s: 22, delay_s: 0.007}
  - {aircraft: ac1, anchor: sat1, bearer: sbb-safety, delay_s: 0.007}
  - {aircraft: ac2, anchor: sat1, bearer: leo, until_s: 16, delay_s: 0.006}
  - {aircraft: ac2, anchor: sat2, bearer: leo, from_s: 14, delay_s: 0.005}
  - {aircraft: ac2, anchor: sat1, bearer: leo, from_s: 28, delay_s: 0.006}
  - {aircraft: ac2, anchor: sat1, bearer: sbb-safety, delay_s: 0.006}
events: []
bearers:  # No outages, so that the handovers are all that happens.
  leo: {availability: 1}
  5g-atg: {availability: 1}
  a2a: {availability: 1, rate_bps: 100000000}
