"""Total variation restoration for image archives and gigapixel scans."""
