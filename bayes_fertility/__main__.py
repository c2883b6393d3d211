from bayes_fertility.cli import main

main()
