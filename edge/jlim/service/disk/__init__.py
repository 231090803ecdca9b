"""What `jlimd` keeps on disk, apart from recordings. Only threads of their own touch the disk, so no epoch waits."""
