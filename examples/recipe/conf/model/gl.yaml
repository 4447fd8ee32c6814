_target_: gmgn_plugin.GreenLearning
grid_shape: [513]
domain: [[0, 1]]
network: {width: 64, activation: silu, features: [waves], compiled: true}
