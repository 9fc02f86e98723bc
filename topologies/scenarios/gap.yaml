# Two aircraft in mid-ocean lose their satellite: briefly, which TEMP bridges, and then for longer
# than most deadlines.
format: 1
extends: demo
name: gap
links:
  - {aircraft: ac1, anchor: sat1, bearer: leo, delay_s: 0.006}
  - {aircraft: ac1, anchor: sat1, bearer: sbb-safety, delay_s: 0.006}
  - {aircraft: ac2, anchor: sat1, bearer: leo, delay_s: 0.008}
  - {aircraft: ac2, anchor: sat1, bearer: sbb-safety, delay_s: 0.008}
events:
  - {aircraft: ac1, from_s: 3, until_s: 4.6}
  - {aircraft: ac2, from_s: 10, until_s: 11.2}
  - {aircraft: ac1, from_s: 16, until_s: 22}
