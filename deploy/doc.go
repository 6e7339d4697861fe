// Package deploy holds the files that put dragoman into production, and the
// tests that keep them in step with the program.
package deploy
