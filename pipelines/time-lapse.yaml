# Time-lapse and calcium movies that will be measured. Register drifting frames first.
inputs: [movies]
output: movies-restored
dtype: float32 # Keeps the precision that averaging frames gains.
steps:
  - denoise:
      temporal: true # What stands still is averaged, and onsets stay sharp.
      refit: true # Faint spots and changes keep their contrast.
      color: separate # No structure leaks from one stain into another.
