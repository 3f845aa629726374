name: speed_limit
model: custom
horizon: {min: 0.5, max: 10}
states:
  x: {initial: 0, final: 1}
  v: {initial: 0, final: 0}
controls:
  u: {min: -1, max: 1}
parameters: {mass: 1}
dynamics: {x: v, v: u/mass}
running_cost: '0'
terminal_cost: T
constraints: {speed: v <= 0.5}
