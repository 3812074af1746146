"""What all drivers share: settings, the table of models, inputs and outputs."""
