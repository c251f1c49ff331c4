"""metamod"""
