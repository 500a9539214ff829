"""The leaderboard of learning algorithms."""
