# DICOM series or NIfTI files. Needs: pip install "tvpipe[medical]"
inputs: [study]
output: study-restored
format: nifti # With each volume's place in the scanner, and no patient data.
steps:
  - denoise:
      noise: rician # Also removes the floor under dim tissue. For magnitude images only.
      tv: tgv # Keeps the coil's smooth shading free of terraces.
      volume: true
      refit: true # Thin and small structures keep their contrast.
