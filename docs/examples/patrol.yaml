# Drive round a loop of three posts and back to the dock. A wheel may slip, which wastes the try.
name: patrol
overrun_penalty: 5
resources:
  time: {initial: 60, unit: s, resolution: 1}
  energy: {initial: 20, unit: Wh, resolution: 0.5}
variables:
  at: {values: [dock, north, east, south], initial: dock}
actions:
  - name: to_north
    when: {at: dock}
    consumes: &leg {time: {normal: {mean: 5, sd: 1}}, energy: {uniform: {min: 1, max: 3}}}
    outcomes:
      - {name: arrived, probability: 0.7, set: {at: north}}
      - &slip {name: slipped, probability: 0.3}
  - name: to_east
    when: {at: north}
    consumes: *leg
    outcomes: [{name: arrived, probability: 0.7, set: {at: east}}, *slip]
  - name: to_south
    when: {at: east}
    consumes: *leg
    outcomes: [{name: arrived, probability: 0.7, set: {at: south}}, *slip]
  - name: to_dock
    when: {at: south}
    consumes: *leg
    outcomes: [{name: arrived, probability: 0.7, set: {at: dock}, reward: 1}, *slip]
goals:
  - {name: north, when: {at: north}, reward: 10}
  - {name: east, when: {at: east}, reward: [{value: 5, per: {time: 0.25}}]}
  - {name: south, when: {at: south}, reward: 30}
