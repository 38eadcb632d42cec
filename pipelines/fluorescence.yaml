# Multichannel time series or z stacks. Each channel gets one λ, so frames do not flicker.
inputs: [stacks]
output: stacks-restored
dtype: float32 # Keeps the precision that averaging few photons gains.
steps:
  - denoise:
      noise: poisson
      color: separate # No structure leaks from one stain into another.
