# Neri, "Split Bregman Iterations on Regularized L1 Total Variation Models", for 20% impulses.
inputs: [noisy]
output: neri-denoised
steps:
  - denoise:
      solver: sbgs # Or sbls, for Huber smoothing.
      noise: laplace
      tv: anisotropic
      color: separate
      lam: 1.75 # The paper's α.
      max_iter: 180
