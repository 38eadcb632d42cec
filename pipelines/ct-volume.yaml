# True 3-D TV, with the voxel spacing from the file.
inputs: [volumes]
output: volumes-restored
format: ome-tiff
# axes: zyx   # For a file that does not name its axes.
steps:
  - denoise:
      noise: gaussian
      volume: true
