version: 2
history: 2
horizon: 4
cut_jumps: true
swap_sides: false
