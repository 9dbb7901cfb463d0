# A mission in the full format. Edit it, run `solplan check` on it, then `solplan plan`.
# Every key is in docs/missions.md.
version: 1
name: my mission
overrun_penalty: 10            # subtracted if a level falls below zero

resources:                     # levels say what is left
  time: {initial: 60, unit: min, resolution: 1}
  energy: {initial: {uniform: {min: 20, max: 26}}, max: 30, unit: Wh, resolution: 1}

variables:
  at: {values: [lander, dune], initial: lander}
  scooped: false               # a boolean, with its initial value

actions:
  - name: drive out
    when: {at: lander}
    consumes: {time: {normal: {mean: 14, sd: 3}}, energy: {uniform: {min: 7, max: 13}}}
    set: {at: dune}
  - name: drive back
    when: {at: dune}
    consumes: {time: {normal: {mean: 12, sd: 2}}, energy: 8}
    set: {at: lander}
  - name: charge
    when: {energy: {below: 20}}                  # a condition on a level
    consumes: {time: 10}
    restores: {energy: 6}
  - name: scoop
    when: {at: dune, scooped: false}
    consumes: {time: 6, energy: 4}
    outcomes:                                    # each inherits the action's costs
      - {name: full, probability: 0.7, set: {scooped: true}}
      - {name: empty, probability: 0.3}

goals:                         # each pays once
  - {name: sample, when: {scooped: true}, reward: 10}
  - name: sample returned
    when: {scooped: true, at: lander}
    reward: [{value: 15, per: {time: 0.1}}]      # and 0.1 for each minute left
