"""What makes β simple: few entries, or a low rank."""
