"""What holds a site below its light: ceilings, heat, a stuck tracker, a battery."""
