package main

import "github.com/spf13/cobra"

func (a *app) dndCommands() []*cobra.Command { return nil }
