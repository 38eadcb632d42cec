# Getreuer (2012), "Total Variation Inpainting using Split Bregman".
inputs: [scans]
output: getreuer-inpainted
steps:
  - inpaint:
      mask: masks
      solver: split-bregman
      color: coupled
      lam: 1e4 # So large that known pixels hardly change.
      max_iter: 250
