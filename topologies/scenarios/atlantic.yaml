# The North Atlantic with the paper's counts: 513 aircraft, 66 satellites and 20 gateways.
# Flights and orbits are generated. Every figure is an assumption, except the rates of the four
# cockpit bearers and the shape of the constellation.
format: 1
name: atlantic
start: 2026-04-27T15:00:00Z
slot_s: 0.2
slots: 500
warmup_slots: 20

fleet:
  buffer_bytes: 16000000
  generated:
    count: 513
    west: [JFK, EWR, BOS, IAD, PHL, ORD, ATL, MIA, CLT, DTW, YYZ, YUL]
    east: [LHR, CDG, AMS, FRA, DUB, MAD, LIS, ZRH, MUC, FCO, MAN, CPH]
  between:
    - {lat_deg: [15, 72], lon_deg: [-170, -50]}
    - {lat_deg: [35, 72], lon_deg: [-25, 45]}

constellations:
  iridium:
    walker: {planes: 6, per_plane: 11, altitude_km: 780, inclination_deg: 86.4, plane_spacing_deg: 31.6}

gateways:
  YQX: {lat_deg: 48.94, lon_deg: -54.57, alt_m: 151}
  YYT: {lat_deg: 47.62, lon_deg: -52.75, alt_m: 141}
  YHZ: {lat_deg: 44.88, lon_deg: -63.51, alt_m: 145}
  YYR: {lat_deg: 53.32, lon_deg: -60.43, alt_m: 49}
  YFB: {lat_deg: 63.76, lon_deg: -68.56, alt_m: 34}
  BGR: {lat_deg: 44.81, lon_deg: -68.83, alt_m: 59}
  BOS: {lat_deg: 42.36, lon_deg: -71.01, alt_m: 6}
  JFK: {lat_deg: 40.64, lon_deg: -73.78, alt_m: 4}
  YQB: {lat_deg: 46.79, lon_deg: -71.39, alt_m: 74}
  GOH: {lat_deg: 64.19, lon_deg: -51.68, alt_m: 86}
  KEF: {lat_deg: 63.98, lon_deg: -22.61, alt_m: 52}
  SNN: {lat_deg: 52.70, lon_deg: -8.92, alt_m: 14}
  PIK: {lat_deg: 55.51, lon_deg: -4.59, alt_m: 20}
  SYY: {lat_deg: 58.22, lon_deg: -6.33, alt_m: 8}
  NQY: {lat_deg: 50.44, lon_deg: -5.00, alt_m: 119}
  BES: {lat_deg: 48.45, lon_deg: -4.42, alt_m: 99}
  SCQ: {lat_deg: 42.90, lon_deg: -8.42, alt_m: 370}
  LIS: {lat_deg: 38.78, lon_deg: -9.14, alt_m: 108}
  SMA: {lat_deg: 36.97, lon_deg: -25.17, alt_m: 94}
  BDA: {lat_deg: 32.36, lon_deg: -64.68, alt_m: 4}

bearers:
  vdl2:
    {kind: A2G, rate_bps: 31500, range_km: 370, max_queue_s: 2, availability: 0.98,
     link_budget: {frequency_mhz: 137, eirp_dbm: 42, sensitivity_dbm: -98}}
  hfdl:
    {kind: A2G, rate_bps: 7200, range_km: 2500, max_queue_s: 4, availability: 0.90,
     line_of_sight: false, gateways: [JFK, KEF, SNN, SMA]}
  satcom:
    {kind: A2S, rate_bps: 42000, min_elevation_deg: 8.2, max_queue_s: 2, availability: 0.97,
     link_budget: {frequency_mhz: 1620, eirp_dbm: 42, receive_gain_dbi: 24, sensitivity_dbm: -125}}
  sbb-safety:
    {kind: A2S, rate_bps: 432000, min_elevation_deg: 8.2, availability: 0.98,
     link_budget: {frequency_mhz: 1640, eirp_dbm: 45, receive_gain_dbi: 40, sensitivity_dbm: -110}}
  atg:
    {kind: A2G, rate_bps: 9800000, range_km: 350, availability: 0.95,
     link_budget: {frequency_mhz: 850, eirp_dbm: 45, receive_gain_dbi: 10, sensitivity_dbm: -92}}
  5g-atg:
    {kind: A2G, rate_bps: 100000000, range_km: 300, availability: 0.95,
     link_budget: {frequency_mhz: 4900, eirp_dbm: 55, receive_gain_dbi: 20, sensitivity_dbm: -85}}
  leo:
    {kind: A2S, rate_bps: 100000000, min_elevation_deg: 8.2, availability: 0.95,
     link_budget: {frequency_mhz: 20000, eirp_dbm: 70, receive_gain_dbi: 38, sensitivity_dbm: -82}}
  a2a:
    {kind: A2A, rate_bps: 10000000, range_km: 700, max_anchors: 3, availability: 0.90,
     link_budget: {frequency_mhz: 5100, eirp_dbm: 50, receive_gain_dbi: 20, sensitivity_dbm: -95}}

services:
  voip-safety:
    {per_s: 0.1, median_bytes: 240, deadline_s: 0.6, tier: 0, queue: 0, chain: [monitor],
     bearers: [satcom, sbb-safety, a2a]}
  cpdlc:
    {per_s: 0.05, median_bytes: 120, sigma: 0.4, deadline_s: 8, tier: 0, queue: 0, chain: [monitor],
     bearers: [vdl2, hfdl, satcom, sbb-safety, a2a]}
  ads:
    {per_s: 0.5, median_bytes: 60, sigma: 0.3, deadline_s: 3, tier: 0, queue: 0, chain: [monitor],
     bearers: [vdl2, hfdl, satcom, sbb-safety, a2a]}
  aoc:
    {per_s: 0.1, median_bytes: 400, sigma: 0.7, deadline_s: 15, tier: 1, queue: 1, chain: [monitor],
     bearers: [vdl2, hfdl, satcom, sbb-safety, a2a, atg]}
  voip:
    {per_s: 2, median_bytes: 1600, sigma: 0.2, deadline_s: 0.4, tier: 2, queue: 1, chain: [filter],
     bearers: [atg, 5g-atg, leo, a2a]}
  web:
    {per_s: 4, median_bytes: 37500, sigma: 0.9, deadline_s: 3, tier: 2, queue: 2,
     chain: [filter, monitor], burst: {on_share: 0.3, factor: 2.5}, bearers: [atg, 5g-atg, leo, a2a]}
  video:
    {per_s: 2, median_bytes: 150000, sigma: 0.5, deadline_s: 2, tier: 2, queue: 2,
     chain: [filter, monitor], burst: {on_share: 0.3, factor: 2.5}, bearers: [atg, 5g-atg, leo, a2a]}

functions:
  filter: {kind: filter, block_ports: [23, 445]}
  monitor: {kind: monitor}
