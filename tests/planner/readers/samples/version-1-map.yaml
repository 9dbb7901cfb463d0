# Every key of a version 1 map. Never edit this file: later releases must go on reading it as it is.
version: 1
name: version 1 map
overrun_penalty: 5
resources:
  time: {initial: 60, unit: min, resolution: 1}
  storage: {initial: 10}
sites:
  base: [0, 0]
  hill: {x: 30, y: 40}
  pit: [60, 0]
start: base
end: {site: base, reward: 50}
per_metre: {time: 0.1}
paths:
  - [base, hill]
  - {from: hill, to: pit, length: 80, one_way: true, loses: {vein: 0.5}}
  - {from: pit, to: base, cost: {time: {uniform: {min: 5, max: 7}}}, stuck: 0.1}
instruments:
  camera: {measure: {time: 1}, data: 4, failure: 0.1, retry: true}
  drill: {setup: {time: 2}, setup_failure: 0.25, measure: {time: 6}, failure: 0.2}
tracking: {cost: {time: 1}, reacquire: true}
wait: {time: 3}
csv: {encoding: cp1252, decimal: ",", delimiter: ";"}
targets:
  view: {site: hill, instrument: camera, reward: 4, opens: 10, closes: 30, data: 6}
  vein: {site: pit, instrument: drill, reward: 9, track_from: [base, hill], track_loss: 0.2}
