# Getreuer (2012), "Rudin–Osher–Fatemi Total Variation Denoising using Split Bregman".
inputs: [noisy]
output: getreuer-denoised
steps:
  - denoise:
      solver: split-bregman
      noise: gaussian # Or laplace or poisson, for the paper's Algorithm 7.
      color: coupled
      tune: discrepancy
      sigma: 20 # In the image's own units.
