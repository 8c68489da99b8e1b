"""From the shape that a user gives as a room to the space that a craft stays inside."""
