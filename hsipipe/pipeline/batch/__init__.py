"""One pipeline over many scenes: finding them, sharing their endmembers, and outliving the bad ones."""
