# A reconstruction that is a folder of numbered slices.
inputs: [slices]
output: slices-restored
stack: z
# spacing: 6.5um   # The voxel size, for slices that do not state it.
format: ome-tiff
steps:
  - denoise:
      noise: gaussian
      volume: true
