format: 1
extends: demo
name: sample
start: 2026-04-27T15:00:00Z
load: 1.25
engine:
  priority: true
  forecast: geometry
bearers:
  leo:
    kind: A2S
    availability: 0.99
services:
  web:
    median_bytes: 20000
    bearers: [leo, atg]
