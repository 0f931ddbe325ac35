"""What happens to samples: cleaning, measures, recording and MQTT."""
