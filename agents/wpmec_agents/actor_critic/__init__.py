"""PPO, SAC and TD3 through Stable-Baselines3. ``wpmec_agents.sb3`` offers the parts for users' own runs.

Trained actors play in NumPy, so ``policies``, ``user_features`` and ``settings`` do without the extra ``train``.
"""
