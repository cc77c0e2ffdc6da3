"""Control of the pack and the cabin together: Liu and Zhang, 2021."""
