"""The study of Conn and Le Digabel (2013), and the code that it shares with `dynamic_scaling`."""
