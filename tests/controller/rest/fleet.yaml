# Two aircraft on one steady gateway link, and a third with no link.
format: 1
name: fleet
fleet:
  placed:
    AC1: {lat_deg: 49.0, lon_deg: -54.0, speed_mps: 0}
    AC2: {lat_deg: 49.2, lon_deg: -53.5, speed_mps: 0}
    AC3: {lat_deg: 52.0, lon_deg: -30.0, speed_mps: 0}
gateways:
  GW: {lat_deg: 48.9, lon_deg: -54.6}
engine: {max_wait_slots: 300}
bearers:
  ATG: {kind: A2G, rate_bps: 9800000, range_km: 350}
services:
  Web: {deadline_s: 3, bearers: [ATG]}
  Video: {deadline_s: 2, bearers: [ATG]}
  CPDLC: {deadline_s: 8, bearers: [ATG]}
