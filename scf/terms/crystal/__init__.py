"""What takes the place of the nuclei's term in a crystal, where their potential alone diverges."""
