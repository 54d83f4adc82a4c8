# Makes this a repository for Home Assistant's add-on store. See docs/add-on.md.
name: bus2mqtt
