"""Every option, declared once. Nothing here imports a library, so that help is quick."""
