"""From networks to fields that meet the constraints for any weights."""
