"""The three things to learn, each with the constructor and `fit` that trees and networks share."""
