# A rover map. Edit it, run `solplan check` on it, then `solplan plan`. Every key is in docs/maps.md.
version: 1
name: my mission
overrun_penalty: 20            # subtracted if a resource runs out

resources:                     # how much there is at the start
  time: {initial: 110, unit: min, resolution: 1}
  energy: {initial: 70, unit: Wh, resolution: 1}
  # storage: {initial: 100, unit: MB}      # then give an instrument `data: 40`

sites:                         # [x, y] in metres. Or the name of a CSV file: `sites: sites.csv`
  lander: [0, 0]
  boulder: [30, 10]
  gully: [45, -25]
  outcrop: [70, 15]
start: lander
end: {site: lander, at_least: 0.999}       # be back in at least 99.9% of runs; leave out to end anywhere

per_metre:                     # a cost is a number, or a normal, uniform or table amount
  time: {normal: {mean: 0.3, sd: 0.05}}
  energy: {uniform: {min: 0.15, max: 0.25}}

paths:                         # both ways; leave `paths` out to join every pair of sites
  - [lander, boulder]
  - [boulder, outcrop]
  - {from: boulder, to: gully, length: 55}             # longer than the straight line
  - {from: outcrop, to: gully, cost: {time: 12, energy: 5}, one_way: true}

instruments:
  camera:
    measure: {time: 4, energy: 2}
  drill:
    setup: {time: 6, energy: 3}
    setup_failure: 0.2         # a set-up that misses can be tried again
    measure: {time: {uniform: {min: 12, max: 20}}, energy: 12}
    failure: 0.1               # a measurement that fails spoils the target

tracking:
  cost: {time: 2}              # to start tracking a target

targets:
  boulder image: {site: boulder, instrument: camera, reward: 5}
  gully sample: {site: gully, instrument: drill, reward: 20}
  # Only between 30 and 60 min after the start:
  outcrop image: {site: outcrop, instrument: camera, reward: 10, opens: 30, closes: 60}
  # Must be tracked from the boulder first, and may be lost on the way:
  outcrop core: {site: outcrop, instrument: drill, reward: 25, track_from: [boulder], track_loss: 0.2}
