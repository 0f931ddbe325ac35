"""The live window, fed only by MQTT."""
