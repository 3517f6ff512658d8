"""What happens when: the heartbeat, breaths, pauses, manoeuvres and stable periods."""
