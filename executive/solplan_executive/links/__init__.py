"""Links: messages over a serial port, an MQTT broker or memory. Any message may be lost; none waits."""
