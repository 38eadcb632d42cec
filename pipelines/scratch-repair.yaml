# Fill the marked scratches, then remove the grain. Nothing is rounded between the steps.
inputs: [scans]
output: scans-repaired
steps:
  - inpaint:
      mask: masks # masks/a.png, white on black, marks the damage in scans/a.tif.
      # tv: directional   # Slower, with cleaner edges across the scratches.
  - denoise:
