"""What several families are built from: EM and its parts, spatial modes, kriging."""
