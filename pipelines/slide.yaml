# A gigapixel slide. λ is tuned on a sample that favours tissue over background.
inputs: [slides]
output: slides-restored
format: ome-zarr-0.4 # The version that QuPath reads.
steps:
  - denoise:
      noise: gaussian
