# Duran, Coll and Sbert (2013), "Chambolle's Projection Algorithm for Total Variation Denoising".
inputs: [noisy]
output: duran-denoised
steps:
  - denoise:
      solver: chambolle
      noise: gaussian # For Poisson noise: poisson, with anscombe: true.
      color: coupled
      tune: discrepancy
      sigma: 25
