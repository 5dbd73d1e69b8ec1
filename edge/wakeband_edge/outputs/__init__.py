"""The outputs, such as sound and MQTT. Each is one module, imported only when it is used."""
