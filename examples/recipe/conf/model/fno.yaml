_target_: physicsnemo.models.fno.FNO
in_channels: 1
out_channels: 1
dimension: 1
latent_channels: 16
num_fno_modes: 24
