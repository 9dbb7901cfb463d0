# Every key of format version 1. Never edit this file: later releases must go on reading it as it is.
version: 1
name: version 1
overrun_penalty: 2.5
resources:
  time: {initial: 30, unit: min, resolution: 0.5}
  charge: {initial: {table: [[8, 0.25], [10, 0.75]]}, max: 12}
variables:
  at: {values: [base, hill], initial: base}
  cores: {values: [0, 1, 2], initial: 0}
  awake: true
actions:
  - name: walk
    when: {at: base, charge: {min: 5}}
    consumes: {time: {normal: {mean: 6, sd: 1, min: 4, max: 9}}, charge: 3}
    set: {at: hill}
    reward: -1
    outcomes:
      - {name: there, probability: 0.9}
      - {name: slid, probability: 0.08, set: {at: base}, consumes: {charge: 1/3}, reward: 0}
      - {name: fell, probability: 2e-2, set: {awake: false}, end: true}
  - name: walk
    when: {at: base, charge: {below: 5}}
    consumes: {time: {uniform: {min: 8, max: 12}}}
    set: {at: hill}
  - {name: rest, consumes: {time: 4}, restores: {charge: {normal: {mean: 2, sd: 0.25}}}}
  - {name: core, when: {at: hill, cores: [0, 1]}, consumes: {time: 5}, set: {cores: 2}}
goals:
  - {name: left base, when: {at: hill}, reward: 3}
  - name: cored
    when: {cores: 2}
    reward: [{when: {time: {min: 10, below: 20}}, value: 5, per: {charge: 0.5}}, {value: 1}]
achieved: [left base]
layout: {variable: at, sites: {base: [0, 0], hill: [3, 4.5]}, goal_sites: {cored: hill}}
