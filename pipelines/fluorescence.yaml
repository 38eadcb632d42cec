# Multichannel time series or z stacks. Each channel gets one λ, so frames do not flicker.
inputs: [stacks]
output: stacks-restored
dtype: float32 # Keeps the precision that averaging few photons gains.
steps:
  - denoise:
      refit: true # Spots and dim cells keep their light, so that they can be measured.
      temporal: false # Turn it on for a series of frames, as time-lapse.yaml does.
      color: separate # No structure leaks from one stain into another.
