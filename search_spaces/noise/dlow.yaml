# `raymotion sweep dlow --space noise`: noise on the maps, without and with training for it.
version: 5
sampler: grid
finalists: all
seeds: 3

parameters:
  map_noise: [0, 1, 2, 6]
  trains_with_noise: {choices: [false, true], when: {map_noise: [1, 2, 6]}}
