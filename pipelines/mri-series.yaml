# Diffusion or contrast perfusion series, after motion correction. Needs: pip install ".[medical]"
inputs: [study]
output: study-restored
format: nifti
dtype: float32
steps:
  - denoise:
      noise: rician # Removes the floor that would lower the ADC. For magnitude images only.
      temporal: true # The volumes share their anatomy.
      refit: true # Thin tracts keep their contrast in each direction.
