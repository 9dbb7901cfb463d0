# One afternoon on a crater's rim. There is seldom time and energy for all five targets, so which
# ones the rover goes for depends on how the drives turn out. It must get back to the lander.
name: crater
overrun_penalty: 30
resources:
  time: {initial: 120, unit: min, resolution: 2}
  energy: {initial: {uniform: {min: 74, max: 82}}, unit: Wh, resolution: 2}
sites:
  lander: [0, 0]
  dunes: [34, -14]
  ledge: [26, 28]
  rim: [62, 22]
  floor: [72, -12]
start: lander
end: {site: lander, at_least: 0.99}
per_metre:
  time: {normal: {mean: 0.3, sd: 0.05}}
  energy: {normal: {mean: 0.2, sd: 0.03}}
paths:
  - [lander, dunes]
  - [lander, ledge]
  - [dunes, ledge]
  - [dunes, rim]
  - {from: ledge, to: rim, cost: {energy: {uniform: {min: 8, max: 16}}}}
  - {from: dunes, to: floor, stuck: 0.005, cost: {time: {uniform: {min: 10, max: 26}}}}
  - {from: rim, to: floor, length: 60, one_way: true}
instruments:
  camera: {measure: {time: 4, energy: 2}}
  spectrometer:
    setup: {time: {uniform: {min: 4, max: 8}}, energy: 2}
    setup_failure: 0.2
    measure: {time: 12, energy: {normal: {mean: 8, sd: 1.5}}}
    failure: 0.1
tracking: {cost: {time: 2}}
targets:
  ripples: {site: dunes, instrument: camera, reward: 10}
  layers: {site: ledge, instrument: spectrometer, reward: 14}
  panorama: {site: rim, instrument: camera, reward: 12, opens: 40, closes: 70}
  vein: {site: rim, instrument: spectrometer, reward: 22, track_from: [ledge], track_loss: 0.25}
  clay: {site: floor, instrument: spectrometer, reward: 30, track_from: [dunes, rim], track_loss: 0.15}
