"""What `import quicklook as ql` offers."""
